<?xml version="1.0" encoding="UTF-8"?>
<!-- A dimensionless model of glycolysis, after Sel'kov (1968). -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="glycolysis" name="Glycolytic oscillations">
    <listOfCompartments>
      <compartment id="cell" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="adp" name="ADP" compartment="cell" initialConcentration="1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="f6p" name="F6P" compartment="cell" initialConcentration="1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="a" name="basal rate" value="0.08" constant="true"/>
      <parameter id="b" name="supply" value="0.6" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="supply" reversible="false">
        <listOfProducts><speciesReference species="f6p" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>b</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="pfk" reversible="false">
        <listOfReactants><speciesReference species="f6p" stoichiometry="1" constant="true"/></listOfReactants>
        <listOfProducts><speciesReference species="adp" stoichiometry="1" constant="true"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>f6p</ci><apply><plus/><ci>a</ci><apply><power/><ci>adp</ci><cn type="integer">2</cn></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="removal" reversible="false">
        <listOfReactants><speciesReference species="adp" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>adp</ci></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
